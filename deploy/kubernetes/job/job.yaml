# A sidecar cannot see another container's stderr, so `errd exec` wraps the command and hands its envelopes over.
# Put errd in the application's image:  COPY --from=errd /usr/local/bin/errd /usr/local/bin/errd
apiVersion: batch/v1
kind: Job
metadata:
  name: nightly-sync
spec:
  template:
    spec:
      restartPolicy: Never
      # One user for both containers, since the data directory is private.
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # Stopped after the command ends: it then stores what is left and delivers its alerts.
        # It has no probes, since a sidecar's probes would hold back the pod.
        - name: errd
          image: errd
          restartPolicy: Always
          env:
            - name: ERRD_CONFIG
              value: /etc/errd/errd.toml
          ports:
            - name: errd-metrics
              containerPort: 9773
          volumeMounts:
            - {name: errd-config, mountPath: /etc/errd, readOnly: true}
            - {name: errd-store, mountPath: /var/lib/errd}
          resources:
            requests:
              cpu: 10m
              memory: 32Mi
            limits:
              memory: 384Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      containers:
        - name: app
          image: registry.example.com/nightly-sync:1.0.0
          # Signals reach the command, its exit code is the container's, and stderr still reaches `kubectl logs`.
          command: [errd, exec, --data-dir, /var/lib/errd, --service, nightly-sync, --]
          # Your command goes here.
          args:
            - sh
            - -c
            - >-
              echo '{"ok":false,"error":{"type":"api","subtype":"ad_hoc_sample","message":"a sample"}}' >&2; exit 1
          volumeMounts:
            - {name: errd-store, mountPath: /var/lib/errd}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      volumes:
        - name: errd-config
          configMap:
            name: errd-job
        # Goes with the pod. It has room for the store and a full spool.
        - name: errd-store
          emptyDir:
            sizeLimit: 512Mi
